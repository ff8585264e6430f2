steps: 12000000
streams: 320
validations: 20
layers: [64, 64]
activation: tanh
learning_rate: 0.002
gamma: 0.99
exploration: 0.4
signal: {scale: 2, voltage_gain: 4, charge_worth: 2}
model: {n_steps: 96, batch_size: 2048, n_epochs: 3, gae_lambda: 0.9}
tasks:
  home: {steps: 4000000, streams: 256}
  feeder: {steps: 2000000, streams: 128, layers: [256, 128], learning_rate: 0.0003, exploration: 0.25}
