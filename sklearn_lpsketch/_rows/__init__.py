"""Row blocks of dense, sparse, memory-mapped or Dask data, and passes over them."""
