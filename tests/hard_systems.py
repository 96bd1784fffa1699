"""Systems on which a molecule's next observation depends on more than its last, or receivers share much."""

import mcfusion as mc

FAST = mc.Scenario(
    diffusion=1e-10,
    rx_positions=[[1e-5, 0, 0]],
    rx_radius=2.7e-6,
    flow=[6.8e-4, 0, 0],
    rx_samples=10,
    rx_sample_step=0.0022,
    symbol_interval=0.044,
    tx_molecules=20,
    rx_noise=0.099,
)
FAR = FAST.replace(
    rx_positions=[[5e-5, 0, 0]],
    rx_radius=1.8e-6,
    flow=[4.7e-4, 0, 0],
    rx_samples=50,
    rx_sample_step=0.0032,
    symbol_interval=0.32,
    tx_molecules=180,
    rx_noise=0.0092,
)
FAST_AND_DENSE = FAST.replace(
    rx_radius=3.1e-6,
    flow=[4.7e-4, 0, 0],
    rx_samples=50,
    rx_sample_step=6.4e-4,
    symbol_interval=0.064,
    rx_noise=0.035,
)
PAIR = mc.Scenario(
    diffusion=4.6e-6,
    symbol_interval=1300,
    tx_molecules=510,
    rx_positions=[[0.078, -0.038, 0.0031], [0.11, 0.029, -0.039]],
    rx_radius=0.021,
    rx_samples=10,
    rx_sample_step=72,
    flow=[2.5e-4, 0, 0],
)
FAINT = mc.Scenario(
    diffusion=1e-10,
    rx_radius=2.5e-6,
    rx_positions=[[1e-5, 3.75e-6, 0], [1e-5, -3.75e-6, 0]],
    rx_samples=3,
    rx_sample_step=0.1,
    symbol_interval=0.91,
    tx_molecules=10000,
    degradation_rate=7.4,
)
WEIGHTED = mc.Scenario(
    diffusion=79.4e-12,
    rx_model="absorbing",
    rx_radius=5e-6,
    rx_positions=[[7e-6, 0, 0], [-7e-6, 0, 0]],
    rx_samples=2,
    rx_sample_step=0.25,
    symbol_interval=0.5,
    rx_weights=[2, 1],
    tx_molecules=30,
)
