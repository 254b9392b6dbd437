"""An agent that plans over a finite horizon."""
