"""One module per figure, each with `run(data)`. Names starting with _ are shared helpers."""
