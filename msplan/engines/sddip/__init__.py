"""Stochastic dual dynamic integer programming, after Zou, Ahmed and Sun, for stagewise-independent trees."""
