"""stable-baselines3 adapters, training and the shipped policies. Only this imports torch."""
