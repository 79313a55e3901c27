"""Two short calls for the renewal equation, which give its strength of infection alone."""
