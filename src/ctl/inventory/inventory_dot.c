/* The topology as a picture: a frame for each controller, a box for each group. */
#include "../text/dot.h"
#include "inventory.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_LINES 32 /* in one box */

static void draw_namespace(json_object *ns, const char *nsid)
{
    printf("\\n");
    if (get_count(ns, "aliases")) {
        dot_text(json_object_get_string(get_item(ns, "aliases", 0)));
        printf(": ");
    }
    /* NQN#NSID would repeat the frame's title. */
    if (get_text(ns, "name")[0] == '/')
        dot_text(get_text(ns, "name"));
    else
        printf("nsid %s", nsid);
}

/* Takes the group's namespaces out of `attached`. */
static void draw_group(size_t frame, json_object *group, json_object *attached)
{
    size_t count = get_count(group, "nsids");

    printf("    c%zug%" PRIu64 " [label=\"group %" PRIu64, frame, get_number(group, "id"),
           get_number(group, "id"));
    for (size_t i = 0; i < count; i++) {
        const char *nsid = json_object_get_string(get_item(group, "nsids", i));

        if (i < MAX_LINES)
            draw_namespace(get_child(attached, nsid), nsid);
        json_object_object_del(attached, nsid);
    }
    if (count > MAX_LINES)
        printf("\\nand %zu more", count - MAX_LINES);
    printf("\"];\n");
}

static uint64_t group_at(json_object *association, size_t index)
{
    return json_object_get_uint64(get_item(association, "groups", index));
}

/* One group gets a loop, two get a line, and more meet at a point. */
static void draw_association(size_t frame, json_object *association)
{
    uint64_t id = get_number(association, "id"), code = get_number(association, "characteristic");
    const char *word = characteristic_name(code), *style = dot_edge_style(word);
    size_t count = get_count(association, "groups");

    if (count == 1 || count == 2) {
        printf("    c%zug%" PRIu64 " -- c%zug%" PRIu64 " [label=\"%02" PRIX64 "h %s\", %s];\n",
               frame, group_at(association, 0), frame, group_at(association, count - 1), code, word,
               style);
        return;
    }
    printf("    c%zua%" PRIu64 " [shape=ellipse, style=solid, label=\"%02" PRIX64 "h %s\", %s];\n",
           frame, id, code, word, style);
    for (size_t i = 0; i < count; i++)
        printf("    c%zua%" PRIu64 " -- c%zug%" PRIu64 " [%s];\n", frame, id, frame,
               group_at(association, i), style);
}

static void draw_controller(size_t frame, json_object *controller, json_object *attached)
{
    printf("  subgraph cluster%zu {\n    label=\"", frame);
    dot_text(get_text(controller, "name"));
    printf("%s\";\n", get_flag(controller, "ready") ? "" : " (not ready)");
    for (size_t i = 0; i < get_count(controller, "groups"); i++)
        draw_group(frame, get_item(controller, "groups", i), attached);
    for (size_t i = 0; i < get_count(controller, "associations"); i++)
        draw_association(frame, get_item(controller, "associations", i));
    if (json_object_object_length(attached) || !get_count(controller, "groups")) {
        size_t lines = 0;

        printf("    c%zu [label=\"in no group", frame);
        json_object_object_foreach(attached, nsid, ns) {
            if (lines++ < MAX_LINES)
                draw_namespace(ns, nsid);
        }
        printf("%s\"];\n", lines > MAX_LINES ? "\\nand more" : "");
    }
    printf("  }\n");
}

void inventory_show_dot(json_object *inventory)
{
    dot_begin("graph");
    for (size_t i = 0; i < get_count(inventory, "controllers"); i++) {
        json_object *controller = get_item(inventory, "controllers", i);
        json_object *attached = inventory_attached(inventory, controller);

        draw_controller(i, controller, attached);
        json_object_put(attached);
    }
    printf("}\n");
}
