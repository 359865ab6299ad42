//! C++'s operators new and delete.

use crate::support::{Run, case, cases, shared_object};

cases!("cxx/operators.cpp":
    every_form_round_trips,
    failure_throws_or_gives_null,
    the_handler_runs_until_it_is_removed,
    the_handler_may_throw,
    the_handlers_own_exception_arrives,
    the_handler_may_make_room,
    containers_survive_bad_alloc_on_a_thread,
);

cases!("cxx/replaced.cpp":
    other_forms_reach_the_programs_own,
    other_aligned_forms_reach_the_programs_own,
    nothrow_forms_do_not_call_the_loader,
);

cases!("cxx/destructors.cpp": destructors_allocate);

#[test]
fn failure_in_a_library_that_a_c_program_opened() {
    case("cxx/host.c", "open_plugin").arg(shared_object("cxx/plugin.cpp")).passes();
}
