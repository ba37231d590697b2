"""Dense, sparse, packed and sharded products, behind one protocol."""
