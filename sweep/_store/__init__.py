"""The Zarr store: its layout, durable writes and locking."""
