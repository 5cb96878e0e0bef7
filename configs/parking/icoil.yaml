# The recipe of weights/parking.safetensors.
network: parking
dagger:
  episodes: 300
  rounds: 4
  round_episodes: 150
samples_per_epoch: 1200
schedule:
  epochs: 4
