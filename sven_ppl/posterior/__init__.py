"""What a user asks of a result: coefficients, predictions, draws, summaries and comparisons."""
