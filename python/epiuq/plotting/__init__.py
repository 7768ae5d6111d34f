"""Pictures of laws, reached through their ``plot`` methods. Matplotlib loads on first use."""
