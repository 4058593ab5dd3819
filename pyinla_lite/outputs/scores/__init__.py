"""How well a fit predicts, alone and beside others."""
