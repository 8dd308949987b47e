"""What every layer needs: argument checks, limits, files, threads and types."""
