"""The method of Pagliantini and Vismara, one file an algorithm."""
