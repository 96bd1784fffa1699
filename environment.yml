# micromamba create -f environment.yml (or conda env create), in the checkout. Then: mcfusion lab.
name: mcfusion
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - beautifulsoup4>=4.13.5
  - cvxpy>=1.6.7
  - filelock>=3.24.0
  - highspy>=1.11.0
  - ipykernel>=6.17.1
  - ipython>=7.34.0
  - ipywidgets>=7.7.1
  - jupyter_client>=7.4.9
  - jupyterlab>=4.4.0
  - matplotlib-base>=3.10.0
  - nbformat>=5.10.4
  - nbval>=0.11.0
  - numba>=0.61.2
  - numpy>=2.1.3
  - pandas>=2.2.3
  - papermill>=2.6.0
  - pint>=0.25
  - pyyaml>=6.0.2
  - scipy>=1.16.3
  - tqdm>=4.67.1
  # The cluster and test extras
  - distributed>=2025.10.0
  - hypothesis>=6.130.0
  - mpmath>=1.3.0
  - psutil>=5.9.5
  - pytest>=8.3.5
  - pytest-xdist>=3.8.0
  - pip
  - pip:
      - -e .[book]
