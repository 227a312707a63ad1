"""Speed, memory and quality of `recon mri`, beside BART and SigPy."""
