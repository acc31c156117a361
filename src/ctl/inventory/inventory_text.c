/* The topology in words: each controller, with a matrix of its namespaces if they are few. */
#include "../text/table.h"
#include "inventory.h"
#include "reachd/topology/graph.h"
#include "short_names.h"

#include <inttypes.h>
#include <stdlib.h>

#define MATRIX_MAX 16 /* namespaces */
#define LIST_MAX 64   /* groups, and associations */

struct member {
    json_object *ns;
    json_object *group; /* or NULL */
};

static bool has_number(json_object *object, const char *key, uint64_t number)
{
    for (size_t i = 0; i < get_count(object, key); i++) {
        if (json_object_get_uint64(get_item(object, key, i)) == number)
            return true;
    }
    return false;
}

static json_object *group_of(json_object *controller, json_object *ns)
{
    for (size_t i = 0; i < get_count(controller, "groups"); i++) {
        if (has_number(get_item(controller, "groups", i), "nsids", get_number(ns, "nsid")))
            return get_item(controller, "groups", i);
    }
    return NULL;
}

/* Members of one group are joined only by an association that holds that group alone. */
static bool joined_by(json_object *controller, json_object *a, json_object *b,
                      uint8_t characteristic)
{
    for (size_t i = 0; a && b && i < get_count(controller, "associations"); i++) {
        json_object *association = get_item(controller, "associations", i);

        if (get_number(association, "characteristic") == characteristic &&
            (a != b || get_count(association, "groups") == 1) &&
            has_number(association, "groups", get_number(a, "id")) &&
            has_number(association, "groups", get_number(b, "id")))
            return true;
    }
    return false;
}

static void add_cell(struct table *table, json_object *controller, const struct member *a,
                     const struct member *b)
{
    bool itself = a == b;
    bool reachable = joined_by(controller, a->group, b->group, CHARACTERISTIC_REACHABLE);

    if (joined_by(controller, a->group, b->group, CHARACTERISTIC_FAST) ||
        ((itself || reachable) && get_flag(controller, "all_copies_fast")))
        table_add(table, STYLE_GOOD, "F");
    else if (reachable)
        table_add(table, STYLE_NOTE, "r");
    else if (joined_by(controller, a->group, b->group, CHARACTERISTIC_NOT_FAST))
        table_add(table, STYLE_WARNING, "s");
    else
        table_add(table, itself ? STYLE_NOTE : STYLE_DIM, "%s",
                  itself ? "r" : terminal_glyph("·", "."));
}

/* Returns false, having printed nothing, if the terminal is too narrow for it. */
static bool show_matrix(json_object *controller, json_object *attached)
{
    struct member members[MATRIX_MAX];
    char labels[MATRIX_MAX][16];
    const char *headings[3 + MATRIX_MAX + 1] = {"~NAMESPACE", ">GROUP", ">NSID"};
    size_t count = 0;

    json_object_object_foreach(attached, nsid, ns) {
        snprintf(labels[count], sizeof(labels[count]), ">%s", nsid);
        headings[3 + count] = labels[count];
        members[count++] = (struct member){ns, group_of(controller, ns)};
    }

    struct table *table = table_new(headings);
    for (size_t row = 0; row < count; row++) {
        table_add(table, STYLE_PLAIN, "%s", short_name(get_text(members[row].ns, "name")));
        table_add(table, STYLE_PLAIN, "%s", get_text(members[row].group, "id"));
        table_add(table, STYLE_BOLD, "%s", get_text(members[row].ns, "nsid"));
        for (size_t column = 0; column < count; column++)
            add_cell(table, controller, &members[row], &members[column]);
    }
    if (!table_fits(table, 2)) {
        table_free(table);
        return false;
    }
    putchar('\n');
    table_print(table, 2);
    print_styled(stdout, STYLE_DIM,
                 "  F fast (02h)   r reachable (01h)   s not fast (03h)   %s unreachable",
                 terminal_glyph("·", "."));
    putchar('\n');
    return true;
}

static void show_entries(json_object *controller, const char *field, const char *members,
                         const char *const *headings)
{
    size_t count = get_count(controller, field);

    if (!count)
        return;

    struct table *table = table_new(headings);
    for (size_t i = 0; i < MIN(count, LIST_MAX); i++) {
        json_object *entry = get_item(controller, field, i);
        uint64_t characteristic = get_number(entry, "characteristic");
        const char *word = characteristic_name(characteristic);
        char *list = join_items(entry, members);

        table_add(table, STYLE_PLAIN, "%s", get_text(entry, "id"));
        if (get_child(entry, "characteristic"))
            table_add(table, style_of(word), "%02" PRIX64 "h %s", characteristic, word);
        table_add(table, STYLE_PLAIN, "%s", list);
        free(list);
    }
    putchar('\n');
    table_print(table, 2);
    if (count > LIST_MAX)
        printf("  and %zu more, which --json lists\n", count - LIST_MAX);
}

static void show_graph(json_object *controller, json_object *attached)
{
    int count = json_object_object_length(attached);
    bool is_small =
        count && count <= MATRIX_MAX && get_count(controller, "associations") <= LIST_MAX;

    if (!is_small || !show_matrix(controller, attached))
        show_entries(controller, "groups", "nsids", (const char *[]){">GROUP", "+NSIDS", NULL});
    show_entries(controller, "associations", "groups",
                 (const char *[]){">ASSOCIATION", "CHARACTERISTIC", "+GROUPS", NULL});
}

static void show_problem(json_object *controller, const char *key)
{
    if (get_child(controller, key))
        print_field("", STYLE_WARNING, "%s", get_text(controller, key));
}

static void show_abilities(json_object *controller)
{
    char *formats = join_items(controller, "formats_usable");

    if (get_flag(controller, "copy"))
        print_field("Copy", STYLE_PLAIN, "usable formats: %s%s", *formats ? formats : "none",
                    get_flag(controller, "all_copies_fast") ? "; all copies are fast" : "");
    else
        print_field("Copy", STYLE_WARNING, "not supported");
    free(formats);
    show_problem(controller, "format_problem");
    print_field("reachability", STYLE_PLAIN,
                get_flag(controller, "reachability") ? "reported" : "not reported");
    show_problem(controller, "graph_problem");
    print_field("updates", STYLE_PLAIN, "%s", get_text(controller, "updates"));
    show_problem(controller, "notice_problem");
}

static void show_controller(json_object *inventory, json_object *controller)
{
    json_object *attached = inventory_attached(inventory, controller);

    print_styled(stdout, STYLE_BOLD, "%s", short_name(get_text(controller, "name")));
    putchar('\n');
    if (!get_flag(controller, "ready"))
        print_field("not ready", STYLE_BAD, "%s", get_text(controller, "problem"));
    if (*get_text(controller, "nqn")) {
        print_field("subsystem", STYLE_PLAIN, "%s", get_text(controller, "nqn"));
        print_field("model", STYLE_PLAIN, "%s, serial %s", get_text(controller, "model"),
                    get_text(controller, "serial"));
        print_field("namespaces", STYLE_PLAIN, "%d", json_object_object_length(attached));
        show_abilities(controller);
    }
    if (get_count(controller, "groups"))
        show_graph(controller, attached);
    json_object_put(attached);
}

void inventory_show(json_object *inventory)
{
    size_t count = get_count(inventory, "controllers");

    if (!count)
        puts("No controllers. \"reachctl doctor\" says why.");
    for (size_t i = 0; i < count; i++) {
        if (i)
            putchar('\n');
        show_controller(inventory, get_item(inventory, "controllers", i));
    }
}
