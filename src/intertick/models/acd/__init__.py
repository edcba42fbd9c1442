"""The autoregressive conditional duration model of Engle and Russell (1998), and its log forms."""
