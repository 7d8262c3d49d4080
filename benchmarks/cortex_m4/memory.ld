/* The memory of qemu's mps2-an386, a Cortex-M4F. */
MEMORY {
  FLASH (rx) : ORIGIN = 0, LENGTH = 4M
  RAM (rw) : ORIGIN = 0x20000000, LENGTH = 256K
}
ENTRY(reset)
SECTIONS {
  .text : {
    KEEP(*(.vectors)) *(.text*) *(.rodata*)
    . = ALIGN(4);
    constructors_start = .;
    KEEP(*(.init_array*))
    constructors_end = .;
  } > FLASH
  .ARM.exidx : { *(.ARM.exidx*) } > FLASH
  .data : ALIGN(4) { data_start = .; *(.data*) . = ALIGN(4); data_end = .; } > RAM AT > FLASH
  data_in_flash = LOADADDR(.data);
  .bss : ALIGN(4) { *(.bss*) *(COMMON) . = ALIGN(4); zeros_end = .; } > RAM
  stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
