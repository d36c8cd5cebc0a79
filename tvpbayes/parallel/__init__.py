"""Work in batches on threads, and jobs on processes, with seeds that ignore both."""
