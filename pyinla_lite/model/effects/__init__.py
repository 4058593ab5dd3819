"""What every latent effect is made of. Those that users name are in `named/`."""
