/* The memory of Arm's MPS2 boards, as QEMU has it: mps2-an386 (Cortex-M4) and mps2-an500 (Cortex-M7). */

MEMORY {
  FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 4M
  RAM (rw) : ORIGIN = 0x20000000, LENGTH = 4M
}

ENTRY(board_reset)

SECTIONS {
  .text : {
    KEEP(*(.vectors))
    *(.text .text.* .rodata .rodata.*)
  } > FLASH

  .ARM.extab : { *(.ARM.extab*) } > FLASH
  .ARM.exidx : {
    __exidx_start = .;
    *(.ARM.exidx*)
    __exidx_end = .;
  } > FLASH

  .init_array : ALIGN(4) {
    __init_array_start = .;
    KEEP(*(SORT(.init_array.*) .init_array))
    __init_array_end = .;
  } > FLASH

  .data : ALIGN(8) {
    board_data_start = .;
    *(.data .data.*)
    board_data_end = .;
  } > RAM AT > FLASH
  board_data_image = LOADADDR(.data);

  /* Without its own AT, this would follow the image of .data, and QEMU would write its zeros over the flash. */
  .bss (NOLOAD) : ALIGN(8) {
    board_bss_start = .;
    *(.bss .bss.* COMMON)
    . = ALIGN(8);
    board_bss_end = .;
  } > RAM AT > RAM

  /* The C library's heap grows up from `end`, and the stack grows down to meet it. */
  end = board_bss_end;
  board_stack_top = ORIGIN(RAM) + LENGTH(RAM);
  ASSERT(board_stack_top - end >= 128K, "less than 128 KiB are left for the heap and the stack")
}
