# micromamba create -f environment.yml (or conda env create), in the checkout. Then: mcfusion figures, pytest.
name: mcfusion
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - cvxpy>=1.7
  - filelock>=3.16
  - highspy>=1.11
  - ipykernel>=6.29
  - ipython>=9.0
  - ipywidgets>=8.1
  - jupyter_client>=8.6
  - jupyterlab>=4.4
  - latex2mathml>=3.77
  - matplotlib-base>=3.10
  - mpmath>=1.3
  - nbconvert>=7.16
  - nbformat>=5.10
  - numba>=0.62
  - numpy>=2.2
  - pandas>=2.3
  - papermill>=2.6
  - pint>=0.25
  - pygments>=2.18
  - pyyaml>=6.0
  - scipy>=1.17
  - sympy>=1.14
  - tqdm>=4.67
  # The cluster and test extras
  - distributed>=2025.10
  - hypothesis>=6.130
  - nbval>=0.11
  - psutil>=7.0
  - pytest>=8.3
  - pytest-xdist>=3.6
  - pip
  - pip:
      - -e .
