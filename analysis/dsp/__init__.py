"""Signal processing that any method may use: filters, peaks, running statistics, gaps and resampling."""
