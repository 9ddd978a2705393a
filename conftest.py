def pytest_configure(config):
    # Our tests are long, so xdist hands them out one at a time. As a flag in `addopts`, this would
    # be an error when xdist is off.
    if config.pluginmanager.hasplugin("xdist") and config.option.maxschedchunk is None:
        config.option.maxschedchunk = 1
