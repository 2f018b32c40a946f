"""Learning from logged campaigns. It needs the extra `learn`: torch and gpytorch."""
