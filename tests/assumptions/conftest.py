import sys
from pathlib import Path

# The simulated studies are those of the calibration command.
sys.path.insert(0, str(Path(__file__).parents[2]))
