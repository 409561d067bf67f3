name: dask
address: null  # tcp://HOST:PORT; without one, a cluster on this machine
