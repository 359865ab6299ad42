/* Keeps together what every process uses. The kernel maps 64 KiB of a file at each fault, so code
 * that is scattered costs each process faults at start-up, and resident memory for good.
 *
 * The patterns match mangled names, and the first match counts. One that matches nothing, or too
 * much, costs only that memory. */

SECTIONS {
  /* Exceptions to the patterns of .text.usual. */
  .text.on_request : {
    *libgcc_eh.a:*(.text .text.*)
    *(.text.*7reports* .text.*..reports..* .text.*..jemalloc..* .text.*6quarry8jemalloc*)
    *(.text.*6engine5reset* .text.*6engine8shortage* .text.*6engine8hardened* .text.*6engine7release*)
    *(.text.*linux8mappings* .text.*linux6faults* .text.*unix5paths* .text.*return_to_source*)
    *(.text.*settings5parse4item* .text.*settings5parse12whole_number* .text.*..settings..*)
    *(.text.*5cache6robbed* .text.*4sort8unstable* .text.*4Once9call_once*)
  }
  .text.for_large_heaps : {
    *(.text.*6blocks4huge* .text.*6policy5reuse* .text.*5Block8relocate* .text.*recycler10move_pages* .text.*6blocks8contents*)
    *(.text.*5sweep* .text.*fill_from_hollow* .text.*5store7release* .text.*page_heap7batches*)
  }
  .text.usual : {
    *(.text.*quarry_arena* .text.*quarry_chunk* .text.*quarry_tcache* .text.*quarry_platform*)
    *(.text.*quarry_alloc6engine* .text.*quarry_alloc8settings* .text.*profile8resizing*)
    *(.text.*process5start* .text.*process5apply* .text.*process4exit* .text.*12check_folder*)
    *(.text.*6quarry7on_load* .text.*6quarry6malloc* .text.*6quarry3cxx* .text.*quarry..tls*)
    *(.text.*ARGV_INIT_ARRAY* .text.*4sync4once* .text.*4sync9once_lock* .text._ZN4core* .text._ZN*core..*)
    *(.text.*3fmt5write .text.*9Formatter3pad .text.*9from_utf8 .text.*6memchr* .text.*12CharSearcher*)
  }
  .init : { KEEP(*(SORT_NONE(.init))) }
  .fini : { KEEP(*(SORT_NONE(.fini))) }
} INSERT BEFORE .text;

/* The rest of Rust's code. The exported functions stay in .text. */
SECTIONS {
  .text.rare : { *(.text._ZN* .text._R* .text.unlikely._*) }
} INSERT BEFORE .text.on_request;

/* Tables that most processes touch little or not at all, so that the other variables share pages. */
SECTIONS {
  .bss.tables : {
    *(.bss.*8BY_INDEX* .bss.*5radix4ROOT*)
    *(.bss.*8jemalloc* .bss.*5guard4pool* .bss.*7TALLIES* .bss.*10QUARANTINE*)
  }
} INSERT AFTER .bss;
