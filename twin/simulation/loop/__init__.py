"""The judge: a virtual reactor run under a policy, and what that costs and gains."""
