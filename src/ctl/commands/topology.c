#include "../inventory/inventory.h"
#include "../inventory/short_names.h"
#include "commands.h"

static int run(struct ctl *ctl)
{
    struct error error;
    json_object *inventory;

    if (inventory_fetch(ctl, INVENTORY_CONTROLLERS, &inventory, &error) < 0)
        return ctl_fail(ctl, &error);
    short_names_learn(inventory);
    return ctl_print(ctl, inventory, ctl_option(ctl, "dot") ? inventory_show_dot : inventory_show);
}

const struct command topology_command = {
    .name = "topology",
    .summary = "Show the controllers, and what reaches what",
    .options = (const struct option_spec[]){{"dot", NULL, "print the graph for Graphviz"}, {0}},
    .run = run,
};
