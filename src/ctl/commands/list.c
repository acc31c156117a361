#include "../inventory/inventory.h"
#include "../text/table.h"
#include "commands.h"
#include "reachd/base/units.h"

#include <inttypes.h>
#include <stdlib.h>

#define WWID_COLUMNS 110 /* on a narrower terminal, wwids would wrap */

static void add_format(struct table *table, json_object *ns)
{
    uint64_t block = get_number(ns, "block_size"), metadata = get_number(ns, "metadata_size");

    if (get_number(ns, "protection_type"))
        table_add(table, STYLE_PLAIN, "%" PRIu64 "+%" PRIu64 " PI%s", block, metadata,
                  get_text(ns, "protection_type"));
    else if (metadata)
        table_add(table, STYLE_PLAIN, "%" PRIu64 "+%" PRIu64, block, metadata);
    else
        table_add(table, STYLE_PLAIN, "%" PRIu64, block);
}

static const char *remark(json_object *ns)
{
    if (get_number(ns, "command_set"))
        return "other command set";
    if (!get_flag(ns, "usable"))
        return "no usable path";
    return get_flag(ns, "read_only") ? "read-only" : "";
}

static void add_row(struct table *table, json_object *ns, bool wide)
{
    char *aliases = join_items(ns, "aliases");

    table_add(table, STYLE_PLAIN, "%s", get_text(ns, "name"));
    table_add(table, STYLE_NOTE, "%s", aliases);
    table_add(table, STYLE_PLAIN, "%s", get_text(ns, "nsid"));
    table_add(table, STYLE_PLAIN, "%s", size_text(get_number(ns, "size")).text);
    add_format(table, ns);
    table_add(table, STYLE_PLAIN, "%s", get_text(ns, "group"));
    table_add(table, STYLE_WARNING, "%s", remark(ns));
    table_add(table, STYLE_DIM, "%s", wide ? get_text(ns, "wwid") : "");
    free(aliases);
}

static void show(json_object *inventory)
{
    size_t columns = terminal_columns(stdout);

    if (!get_count(inventory, "namespaces")) {
        puts("No namespaces. \"reachctl doctor\" says why.");
        return;
    }

    struct table *table = table_new((const char *[]){"NAME", "ALIAS", ">NSID", ">SIZE", ">BLOCK",
                                                     ">GROUP", "NOTE", "WWID", NULL});
    for (size_t i = 0; i < get_count(inventory, "namespaces"); i++)
        add_row(table, get_item(inventory, "namespaces", i), !columns || columns >= WWID_COLUMNS);
    table_print(table, 0);
}

static int run(struct ctl *ctl)
{
    struct error error;
    json_object *inventory;

    if (inventory_fetch(ctl, INVENTORY_NAMESPACES, &inventory, &error) < 0)
        return ctl_fail(ctl, &error);
    return ctl_print(ctl, inventory, show);
}

const struct command list_command = {
    .name = "list",
    .summary = "List the namespaces",
    .run = run,
};
