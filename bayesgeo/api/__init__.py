"""The public models and fits. Each method checks its arguments and calls the package that owns the job."""
