#include "short_names.h"

#include "inventory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define URL_PREFIX "tcp://"

static const struct ctl *enabled_for;
static json_object *names; /* from each full name to its short one */
static bool current;

void short_names_enable(const struct ctl *ctl)
{
    enabled_for = ctl;
}

void short_names_free(void)
{
    json_object_put(names);
}

void short_names_expire(void)
{
    current = false;
}

static void count_use(json_object *uses, const char *name)
{
    json_object_object_add(uses, name, json_object_new_uint64(get_number(uses, name) + 1));
}

static const char *shortest_alias(json_object *ns)
{
    const char *shortest = NULL;

    for (size_t i = 0; i < get_count(ns, "aliases"); i++) {
        const char *alias = json_object_get_string(get_item(ns, "aliases", i));

        if (!shortest || strlen(alias) < strlen(shortest))
            shortest = alias;
    }
    return shortest;
}

/* The name that it would have if no other wanted the same. The caller frees it. */
static char *candidate_for(json_object *entry)
{
    const char *name = get_text(entry, "name");

    if (get_child(entry, "nsid"))
        return xasprintf("nsid:%s", get_text(entry, "nsid"));
    if (strncmp(name, URL_PREFIX, strlen(URL_PREFIX)) != 0)
        return xstrdup(name);

    size_t length = strlen(URL_PREFIX) + strcspn(name + strlen(URL_PREFIX), "/");
    return xasprintf("%.*s", (int)length, name);
}

static void add_names(json_object *into, json_object *inventory, const char *field,
                      json_object *uses)
{
    for (size_t i = 0; i < get_count(inventory, field); i++) {
        char *candidate = candidate_for(get_item(inventory, field, i));

        count_use(uses, candidate);
        free(candidate);
    }
    for (size_t i = 0; i < get_count(inventory, field); i++) {
        json_object *entry = get_item(inventory, field, i);
        const char *name = get_text(entry, "name"), *alias = shortest_alias(entry);
        char *candidate = candidate_for(entry);
        bool usable = name[0] != '/' && get_number(uses, candidate) == 1;

        json_object_object_add(into, name, text_value(alias ?: usable ? candidate : name));
        if (alias)
            count_use(uses, alias);
        free(candidate);
    }
}

void short_names_learn(json_object *inventory)
{
    json_object *earlier = names ? names : json_object_new_object();
    json_object *uses = json_object_new_object();

    names = json_object_new_object();
    add_names(names, inventory, "namespaces", uses);
    add_names(names, inventory, "controllers", uses);
    json_object_object_foreach(earlier, name, value) {
        if (!get_child(names, name) && !get_child(uses, json_object_get_string(value)))
            json_object_object_add(names, name, json_object_get(value));
    }
    json_object_put(earlier);
    json_object_put(uses);
    current = true;
}

/* It uses a connection of its own, since the command's may be in the middle of a stream. */
void short_names_load(void)
{
    if (!enabled_for || current)
        return;

    struct ctl ctl = {.socket = enabled_for->socket};
    json_object *inventory;
    struct error ignored;

    current = true;
    if (inventory_fetch(&ctl, INVENTORY_NAMESPACES, &inventory, &ignored) == 0) {
        ctl_list(&ctl, "ListControllers", NULL, "controllers", inventory, &ignored);
        short_names_learn(inventory);
        json_object_put(inventory);
    }
    client_close(ctl.client);
}

static bool may_have_short_name(const char *name)
{
    return strchr(name, '#') || strncmp(name, "/dev/", strlen("/dev/")) == 0 ||
           strncmp(name, URL_PREFIX, strlen(URL_PREFIX)) == 0;
}

const char *short_name(const char *name)
{
    if (!enabled_for || !may_have_short_name(name))
        return name;
    short_names_load();
    return get_child(names, name) ? get_text(names, name) : name;
}

char *short_names_in(const char *text)
{
    char *result = xstrdup("");

    while (*text) {
        size_t length = strcspn(text, " "), whole = length + strspn(text + length, " ");

        while (length && strchr(",.:;", text[length - 1]))
            length--;

        char *word = xasprintf("%.*s", (int)length, text);
        char *longer =
            xasprintf("%s%s%.*s", result, short_name(word), (int)(whole - length), text + length);

        free(word);
        free(result);
        result = longer;
        text += whole;
    }
    return result;
}
