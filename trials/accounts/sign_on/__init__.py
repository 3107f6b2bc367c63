"""Single sign-on: accounts that sign in, and sign, through the institution's OpenID Connect provider."""
