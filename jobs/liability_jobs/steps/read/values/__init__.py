"""Fourth, cells become ids and amounts."""
