/* `reachctl doctor`: the checks of the machine, and the report. */
#include "doctor.h"

#include "../commands/local_commands.h"
#include "../text/terminal.h"
#include "reachd/transport/hints.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FINDING_SIZE 1024
#define NAME_COLUMNS 15
#define VERDICT_COLUMNS 9

static const struct {
    const char *word;
    enum style style;
} verdicts[] = {
    [VERDICT_OK] = {"ok", STYLE_GOOD},
    [VERDICT_WARNING] = {"warning", STYLE_WARNING},
    [VERDICT_FAILED] = {"failed", STYLE_BAD},
};

void doctor_add(json_object *checks, const char *name, enum verdict verdict, const char *advice,
                const char *format, ...)
{
    json_object *check = object_with("name", text_value(name));
    char finding[FINDING_SIZE];
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(finding, sizeof(finding), format, arguments);
    va_end(arguments);
    put_text(check, "status", verdicts[verdict].word);
    put_text(check, "finding", finding);
    put_text(check, "advice", advice);
    json_object_array_add(checks, check);
}

json_object *doctor_find_controller(json_object *controllers, const char *name)
{
    for (size_t i = 0; i < json_object_array_length(controllers); i++) {
        if (text_is(json_object_array_get_idx(controllers, i), "name", name))
            return json_object_array_get_idx(controllers, i);
    }
    return NULL;
}

/* Adds the daemon's controllers to `found`. False if it gives none. */
static bool check_daemon(json_object *checks, struct ctl *ctl, json_object *found)
{
    struct error error;

    if (ctl_list(ctl, "ListControllers", NULL, "controllers", found, &error) == 0) {
        doctor_add(checks, "daemon", VERDICT_OK, NULL, "answers on %s", ctl->socket);
        /* An older daemon has none. */
        (void)ctl_list(ctl, "ListVerdicts", NULL, "verdicts", found, &error);
        return true;
    }
    if (error.code == ECONNREFUSED)
        doctor_add(checks, "daemon", VERDICT_WARNING,
                   "Start reachd, or name its socket with --socket.",
                   "not running: nothing listens on %s", ctl->socket);
    else if (error.code == EACCES)
        doctor_add(checks, "daemon", VERDICT_WARNING,
                   "Use sudo, or ask an administrator for access.", "permission denied on %s",
                   ctl->socket);
    else
        doctor_add(checks, "daemon", VERDICT_WARNING, "See the daemon's log.", "%s", error.message);
    put_array(found, "controllers");
    return false;
}

/* Only an administrator is told of the policy, so for anyone else this check is left out. */
static void check_policy(json_object *checks, struct ctl *ctl)
{
    struct error error;
    json_object *reply;

    if (ctl_call(ctl, "CheckPolicy", NULL, &reply, &error) < 0)
        return;
    for (size_t i = 0; i < get_count(reply, "warnings"); i++)
        doctor_add(checks, "policy", VERDICT_WARNING, "Correct the file, and run reachctl reload.",
                   "%s", json_object_get_string(get_item(reply, "warnings", i)));
    if (!get_count(reply, "warnings"))
        doctor_add(checks, "policy", VERDICT_OK, NULL, "no warnings");
    for (size_t i = 0; i < get_count(reply, "target_warnings"); i++)
        doctor_add(checks, "targets", VERDICT_WARNING, "Mend that, and run reachctl reload.", "%s",
                   json_object_get_string(get_item(reply, "target_warnings", i)));
    json_object_put(reply);
}

static void check_io_uring(json_object *checks, bool has_daemon)
{
    struct error error;
    struct loop *loop;

    if (loop_open(&loop, &error) < 0) {
        doctor_add(checks, "io_uring", has_daemon ? VERDICT_WARNING : VERDICT_FAILED,
                   "reachd needs it: set kernel.io_uring_disabled to 0 or 1, and allow the "
                   "io_uring system calls.",
                   "%s", error.message);
        return;
    }
    if (loop_has_big_entries(loop))
        doctor_add(checks, "io_uring", VERDICT_OK, NULL, "available, with passthrough");
    else
        doctor_add(checks, "io_uring", VERDICT_WARNING,
                   "Use Linux 5.19 or later, or reach NVMe/TCP targets with reachd --connect.",
                   "available, but too old for passthrough");
    loop_close(loop);
}

static void check_privileges(json_object *checks, bool has_daemon)
{
    if (passthrough_is_permitted())
        doctor_add(checks, "privileges", VERDICT_OK, NULL, "CAP_SYS_ADMIN");
    else if (has_daemon)
        doctor_add(checks, "privileges", VERDICT_OK, NULL, "none are needed to ask the daemon");
    else
        doctor_add(checks, "privileges", VERDICT_WARNING,
                   "Run reachd as root for Linux's controllers. Files and --connect need no root.",
                   "no CAP_SYS_ADMIN, which passthrough needs");
}

/* Takes over `fd`, which may be a negative errno. */
static void check_source(json_object *checks, const char *name, int fd, const char *purpose,
                         const char *advice)
{
    if (fd < 0) {
        doctor_add(checks, name, VERDICT_WARNING, advice, "cannot be read (%s), so %s come late",
                   strerror(-fd), purpose);
        return;
    }
    doctor_add(checks, name, VERDICT_OK, NULL, "readable, for %s", purpose);
    close(fd);
}

static void check_event_sources(json_object *checks)
{
    check_source(checks, "kmsg", kmsg_open(), "changes of reachability",
                 "Give reachd /dev/kmsg and CAP_SYSLOG, or rely on its --poll-interval.");
    check_source(checks, "uevents", uevent_open(), "changes of devices",
                 "Allow reachd sockets of the family AF_NETLINK.");
}

static void check_controllers(json_object *checks, json_object *controllers, bool has_daemon)
{
    size_t count = json_object_array_length(controllers), unused = 0;

    for (size_t i = 0; i < count && has_daemon; i++)
        unused += get_flag(json_object_array_get_idx(controllers, i), "probed");
    if (!count)
        doctor_add(checks, "controllers", VERDICT_WARNING,
                   "Files and other block devices can still be copied. For NVMe, load the driver "
                   "(modprobe nvme) or start reachd with --connect tcp://HOST:PORT/NQN.",
                   "no NVMe controller was found");
    else if (unused)
        doctor_add(checks, "controllers", VERDICT_WARNING,
                   "To use Linux's controllers, start reachd without --no-kernel.",
                   "%zu found, of which the daemon does not use %zu", count, unused);
    else
        doctor_add(checks, "controllers", VERDICT_OK, NULL, "%zu found", count);
}

static bool any_failed(json_object *checks)
{
    for (size_t i = 0; i < json_object_array_length(checks); i++) {
        if (text_is(json_object_array_get_idx(checks, i), "status", verdicts[VERDICT_FAILED].word))
            return true;
    }
    return false;
}

static void check_machine(json_object *checks, struct ctl *ctl, json_object *found)
{
    bool has_daemon = check_daemon(checks, ctl, found);
    json_object *controllers = get_child(found, "controllers");
    struct error error;

    if (has_daemon)
        check_policy(checks, ctl);
    check_io_uring(checks, has_daemon);
    if (!ctl_option(ctl, "no-kernel")) {
        check_privileges(checks, has_daemon);
        /* An ordinary user's view says nothing about the daemon's. */
        if (!has_daemon || passthrough_is_permitted())
            check_event_sources(checks);
        if (doctor_probe(controllers, &error) < 0 && !has_daemon) {
            /* A check that failed above is the cause, and has said what to do. */
            if (!any_failed(checks))
                doctor_add(checks, "controllers", VERDICT_FAILED,
                           "Mend that, and run doctor again.", "cannot be examined: %s",
                           error.message);
            return;
        }
    }
    check_controllers(checks, controllers, has_daemon);
}

static void show_check(json_object *check)
{
    char margin[2 + VERDICT_COLUMNS + NAME_COLUMNS + 1] = "";

    memset(margin, ' ', sizeof(margin) - 1);
    for (size_t i = 0; i < ARRAY_SIZE(verdicts); i++) {
        if (text_is(check, "status", verdicts[i].word))
            print_styled(stdout, verdicts[i].style, "  %-*s", VERDICT_COLUMNS, verdicts[i].word);
    }
    printf("%-*s", NAME_COLUMNS, get_text(check, "name"));
    print_wrapped(margin, STYLE_PLAIN, get_text(check, "finding"));
    if (get_child(check, "advice")) {
        printf("%s", margin);
        print_wrapped(margin, STYLE_NOTE, get_text(check, "advice"));
    }
}

static void show_checks(json_object *parent, const char *key)
{
    for (size_t i = 0; i < get_count(parent, key); i++)
        show_check(get_item(parent, key, i));
}

static void show(json_object *report)
{
    print_styled(stdout, STYLE_BOLD, "This machine\n");
    show_checks(report, "machine");
    for (size_t i = 0; i < get_count(report, "controllers"); i++) {
        json_object *controller = get_item(report, "controllers", i);

        print_styled(stdout, STYLE_BOLD, "\n%s\n", get_text(controller, "name"));
        show_checks(controller, "checks");
    }
}

int doctor_run(struct ctl *ctl)
{
    json_object *found = json_object_new_object();
    json_object *report = json_object_new_object();
    json_object *machine = put_array(report, "machine");
    json_object *controllers = put_array(report, "controllers");

    check_machine(machine, ctl, found);

    bool failed = any_failed(machine);

    for (size_t i = 0; i < get_count(found, "controllers"); i++) {
        json_object *controller = get_item(found, "controllers", i);
        json_object *entry = object_with("name", json_object_get(get_child(controller, "name")));

        put_text(entry, "transport", get_text(controller, "transport"));
        doctor_check_controller(put_array(entry, "checks"), controller, found);
        failed = failed || any_failed(get_child(entry, "checks"));
        json_object_array_add(controllers, entry);
    }
    json_object_put(found);
    put_flag(report, "ok", !failed);
    ctl_print(ctl, report, show);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
