"""What every part uses: errors, files, schemas, geometry, timing, tasks and ports."""
