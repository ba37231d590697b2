"""What every layer shares: compilation, threads, progress and argument checks."""
