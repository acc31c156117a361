/* org.varlink.service. */
#include "methods.h"

#include <string.h>

/* Makes a file, named from the top of the source tree, into a string. */
#define EMBED(symbol, path)                                                          \
    __asm__(".pushsection .rodata; .globl " #symbol "; " #symbol ": .incbin \"" path \
            "\"; .byte 0; .popsection")

extern const char manager_description[], service_description[];
EMBED(manager_description, "src/control/" MANAGER_INTERFACE ".varlink");
EMBED(service_description, "src/control/" SERVICE_INTERFACE ".varlink");

static const struct {
    const char *name, *description;
} interfaces[] = {
    {SERVICE_INTERFACE, service_description},
    {MANAGER_INTERFACE, manager_description},
};

void method_get_info(struct control *control, struct call *call, struct params *params)
{
    (void)control;
    if (!params_accept(params, call))
        return;

    json_object *info = object_with("vendor", text_value("reachd"));
    put_text(info, "product", "reachd");
    put_text(info, "version", REACHD_VERSION);
    put_text(info, "url", "man:reachd(8)");

    json_object *names = put_array(info, "interfaces");
    for (size_t i = 0; i < ARRAY_SIZE(interfaces); i++)
        json_object_array_add(names, text_value(interfaces[i].name));
    call_reply(call, info);
}

void method_get_interface_description(struct control *control, struct call *call,
                                      struct params *params)
{
    const char *name = params_text(params, "interface", REQUIRED);

    (void)control;
    if (!params_accept(params, call))
        return;
    for (size_t i = 0; i < ARRAY_SIZE(interfaces); i++) {
        if (strcmp(interfaces[i].name, name) == 0) {
            call_reply(call, object_with("description",
                                         json_object_new_string(interfaces[i].description)));
            return;
        }
    }
    call_fail_named(call, SERVICE_INTERFACE ".InterfaceNotFound",
                    object_with("interface", text_value(name)));
}
