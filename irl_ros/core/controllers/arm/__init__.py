"""An arm under PD with gravity compensation, or under computed torque."""
