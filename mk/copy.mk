# The test of a leg has no topology.
$(BUILD)/unit/copy/test_leg: override LDLIBS += -Wl,--wrap=topology_version
