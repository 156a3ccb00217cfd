-- The archive types for ksbake's outputs that Koji's own schema lacks. This file can be loaded again.
--
-- Koji matches what follows a dot, in lower case, so N-V-R.x86_64-CHECKSUM has the extension x86_64-checksum.
-- Koji refuses a file that two types claim, so a type is left out if the hub has one for its extension already.
INSERT INTO archivetypes (name, description, extensions)
SELECT name, description, extension
FROM (VALUES
    ('efi', 'UEFI program, such as a unified kernel image', 'efi'),
    ('cer', 'X.509 certificate', 'cer'),
    ('uefi-vars', 'UEFI variable store', 'vars.fd'),
    ('lock', 'Lock file', 'lock'),
    ('oscap-html', 'OpenSCAP report', 'oscap.html'),
    ('checksum-x86_64', 'Checksums of an image for x86_64', 'x86_64-checksum'),
    ('checksum-aarch64', 'Checksums of an image for aarch64', 'aarch64-checksum')
) AS wanted (name, description, extension)
WHERE NOT EXISTS (
    SELECT 1 FROM archivetypes AS known
    WHERE wanted.extension = ANY (regexp_split_to_array(lower(known.extensions), '\s+'))
);
