"""sven-ppl beside each installed peer, on the same work in the same run."""
