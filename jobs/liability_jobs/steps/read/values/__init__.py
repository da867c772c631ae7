"""The fourth stage of reading: cells become ids and amounts."""
