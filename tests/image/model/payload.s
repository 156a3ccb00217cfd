# A whole EFI program, headers included, that stands in for a kernel. It leaves the boot services as a kernel does,
# prints its load options to the serial port as "PAYLOAD[...]END", and powers the machine off.
	.intel_syntax noprefix
file:	.ascii "MZ"
	.org 0x3c
	.long pe - file
pe:	.ascii "PE\0\0"
	.short 0x8664, 2                # The machine, and the number of sections.
	.long 0, 0, 0
	.short sections - optional, 0x22
optional:
	.short 0x20b, 0
	.long 0x1000, 0x1000, 0, start - file, start - file
	.quad 0
	.long 0x1000, 0x1000            # The alignments in memory and in the file.
	.short 0, 0, 3, 0, 0, 0         # Image version 3 tells loaders that a kernel takes its initrd through EFI.
	.long 0, end - file, start - file, 0
	.short 10, 0x100                # An EFI application that is NX compatible.
	.quad 0, 0, 0, 0
	.long 0, 16
	.fill 16, 8, 0
sections:
	.ascii ".text\0\0\0"
	.long 0x1000, start - file, 0x1000, start - file, 0, 0, 0, 0x60000020
	.ascii ".sbat\0\0\0"
	.long 0x1000, sbat - file, 0x1000, sbat - file, 0, 0, 0, 0x40000040

	.org 0x1000
start:	sub rsp, 0x4068                 # The arguments of calls, four results, and the memory map.
	mov r12, rcx
	mov r13, [rdx + 0x60]           # The boot services.
	lea rdx, [rip + loaded_image]
	lea r8, [rsp + 0x30]
	call [r13 + 0x98]               # HandleProtocol
	mov rax, [rsp + 0x30]
	mov r14d, [rax + 0x30]          # The size of the load options.
	mov r15, [rax + 0x38]
leave:	mov qword ptr [rsp + 0x38], 0x4000
	lea rcx, [rsp + 0x38]
	lea rdx, [rsp + 0x60]
	lea r8, [rsp + 0x40]
	lea r9, [rsp + 0x48]
	lea rax, [rsp + 0x50]
	mov [rsp + 0x20], rax
	call [r13 + 0x38]               # GetMemoryMap
	mov rcx, r12
	mov rdx, [rsp + 0x40]
	call [r13 + 0xe8]               # ExitBootServices
	test rax, rax
	jnz leave

	mov dx, 0x3f8
	lea rsi, [rip + opening]
	mov ecx, closing - opening
	rep outsb
next:	sub r14d, 2
	js done
	mov al, [r15]
	test al, al
	jz done
	out dx, al
	add r15, 2
	jmp next
done:	mov ecx, banner - closing
	rep outsb
	mov dx, 0x604                   # The power register of QEMU's ACPI.
	mov ax, 0x2000
	out dx, ax
halt:	jmp halt

loaded_image:
	.long 0x5b1b31a1
	.short 0x9562, 0x11d2
	.byte 0x8e, 0x3f, 0x00, 0xa0, 0xc9, 0x69, 0x72, 0x3b
opening:
	.ascii "PAYLOAD["
closing:
	.ascii "]END\n"
banner:	.asciz "Linux version 6.1.0-payload (tests) #1"

	.org 0x2000
sbat:	.ascii "sbat,1,SBAT Version,sbat,1,https://github.com/rhboot/shim/blob/main/SBAT.md\n"
	.ascii "payload,1,ksbake,payload,1,none\n"
	.org 0x3000
end:
