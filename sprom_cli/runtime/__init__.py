"""What sprom needs of the machine: threads, memory, the compiler and its cache, and the cost of operations."""
