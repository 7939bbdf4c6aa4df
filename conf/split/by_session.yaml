name: by_session
