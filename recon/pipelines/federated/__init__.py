"""Federated AltGD-Min: one subspace from shards that stay on their Dask workers."""
