#include "inventory.h"

#include "reachd/topology/graph.h"

#include <errno.h>
#include <stdlib.h>

#define MAX_TRIES 20
#define MAX_JOINED 32

/* Moves the list into the controller, and joins the parts of an entry that spans pages. */
static void move_entries(json_object *inventory, json_object *controller, const char *field,
                         const char *members)
{
    json_object *entries = put_array(controller, field), *last = NULL;

    for (size_t i = 0; i < get_count(inventory, field); i++) {
        json_object *entry = get_item(inventory, field, i);

        if (!last || get_number(last, "id") != get_number(entry, "id")) {
            json_object_array_add(entries, json_object_get(entry));
            last = entry;
            continue;
        }
        for (size_t member = 0; member < get_count(entry, members); member++)
            json_object_array_add(get_child(last, members),
                                  json_object_get(get_item(entry, members, member)));
    }
    json_object_object_del(inventory, field);
}

static int fetch_graph(struct ctl *ctl, json_object *inventory, json_object *controller,
                       struct error *error)
{
    static const struct {
        const char *method, *field, *members;
    } lists[] = {{"ListGroups", "groups", "nsids"}, {"ListAssociations", "associations", "groups"}};

    for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
        json_object *name = json_object_get(get_child(controller, "name"));
        int result = ctl_list(ctl, lists[i].method, object_with("controller", name), lists[i].field,
                              inventory, error);

        /* The controller has gone meanwhile. */
        if (result < 0)
            return result == -EINVAL ? -EAGAIN : result;
        move_entries(inventory, controller, lists[i].field, lists[i].members);
    }
    return 0;
}

static void attach_aliases(json_object *inventory)
{
    json_object *by_namespace = json_object_new_object();

    for (size_t i = 0; i < get_count(inventory, "namespaces"); i++) {
        json_object *ns = get_item(inventory, "namespaces", i);

        json_object_object_add(by_namespace, get_text(ns, "name"),
                               json_object_get(put_array(ns, "aliases")));
    }
    for (size_t i = 0; i < get_count(inventory, "aliases"); i++) {
        json_object *alias = get_item(inventory, "aliases", i);
        json_object *names = get_child(by_namespace, get_text(alias, "namespace"));

        if (names)
            json_object_array_add(names, json_object_get(get_child(alias, "name")));
    }
    json_object_put(by_namespace);
}

static int fetch(struct ctl *ctl, enum inventory_depth depth, json_object *inventory,
                 struct error *error)
{
    int result = ctl_list(ctl, "ListAliases", NULL, "aliases", inventory, error);

    if (result == 0 && depth >= INVENTORY_NAMESPACES)
        result = ctl_list(ctl, "ListNamespaces", NULL, "namespaces", inventory, error);
    if (result == 0 && depth >= INVENTORY_CONTROLLERS)
        result = ctl_list(ctl, "ListControllers", NULL, "controllers", inventory, error);
    for (size_t i = 0; i < get_count(inventory, "controllers") && result == 0; i++)
        result = fetch_graph(ctl, inventory, get_item(inventory, "controllers", i), error);
    return result;
}

int inventory_fetch(struct ctl *ctl, enum inventory_depth depth, json_object **out,
                    struct error *error)
{
    int result = -EAGAIN;

    for (int try = 0; try < MAX_TRIES && result == -EAGAIN; try++) {
        json_object *inventory = json_object_new_object();

        result = fetch(ctl, depth, inventory, error);
        if (result == 0) {
            attach_aliases(inventory);
            *out = json_object_get(inventory);
        }
        json_object_put(inventory);
    }
    return result;
}

json_object *inventory_attached(json_object *inventory, json_object *controller)
{
    json_object *attached = json_object_new_object();

    for (size_t i = 0; i < get_count(inventory, "namespaces"); i++) {
        json_object *ns = get_item(inventory, "namespaces", i);

        for (size_t path = 0; path < get_count(ns, "controllers"); path++) {
            if (text_is(get_item(ns, "controllers", path), "name", get_text(controller, "name")))
                json_object_object_add(attached, get_text(ns, "nsid"), json_object_get(ns));
        }
    }
    return attached;
}

const char *characteristic_name(uint64_t characteristic)
{
    switch (characteristic) {
    case CHARACTERISTIC_REACHABLE:
        return "reachable";
    case CHARACTERISTIC_FAST:
        return "fast";
    case CHARACTERISTIC_NOT_FAST:
        return "not fast";
    default:
        return "reserved";
    }
}

char *join_items(json_object *object, const char *key)
{
    size_t count = get_count(object, key);
    char *text = xstrdup("");

    for (size_t i = 0; i < count && i <= MAX_JOINED; i++) {
        char *longer = i == MAX_JOINED
                           ? xasprintf("%s and %zu more", text, count - i)
                           : xasprintf("%s%s%s", text, i ? ", " : "",
                                       json_object_get_string(get_item(object, key, i)));

        free(text);
        text = longer;
    }
    return text;
}
