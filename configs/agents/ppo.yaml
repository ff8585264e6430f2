steps: 28000000
streams: 1280
validations: 30
layers: [64, 64]
activation: relu
learning_rate: 0.002
gamma: 0.998
# Battery: discharge more, never charge, charge half, follow the meter, never discharge, and two
# rates of charging more. Curtailment: none, a quarter, and over half of the export.
levels:
  battery: [-0.85, -0.625, -0.4, 0, 0.625, 0.78, 0.9]
  curtailment: [0, 0.2, 0.45]
  reactive: [-1, -0.5, 0, 1]
signal: {scale: 2, voltage_gain: 2, voltage_margin_pu: 0.002}
model: {n_steps: 32, batch_size: 1024, n_epochs: 2, gae_lambda: 0.85, ent_coef: 0.02}
tasks:
  home: {steps: 20000000}
  feeder: {steps: 2000000, streams: 256, layers: [256, 128], learning_rate: 0.0005, model: {ent_coef: 0.002}}
