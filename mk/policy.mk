# These programs replace the topology with tests/unit/policy/world.h.

WORLD_PROGRAMS := $(addprefix $(BUILD)/,unit/policy/test_decide unit/policy/test_load \
	bench/policy_decision)
WORLD_SYMBOLS := topology_resolve topology_resolve_device topology_version topology_namespaces \
	graph_group_of plan_characteristic

$(WORLD_PROGRAMS): override LDLIBS += $(WORLD_SYMBOLS:%=-Wl,--wrap=%)
