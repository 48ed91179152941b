"""The daemon: server, store, dispatcher and job supervisor."""
