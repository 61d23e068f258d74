function keep(target, saved, c, code)
% Save the fields of SAVED as the answer to the case C, whole or not at all.
% The checksums say what it was made from. The judge tests the first, and a resumed run the others.
saved.checksum_of_case = [c.p_max, sum(c.omega(:))];
saved.digest_of_case = beamee.internal.digest(c);
saved.digest_of_solver = code;
if isfield(saved, 'skipped'), saved.failure = ['skipped: ' saved.skipped]; end
part = [target '.part'];
save(part, '-struct', 'saved', '-v7');
if exist('OCTAVE_VERSION', 'builtin')          % Its movefile starts a shell, which takes Ctrl-C.
    [failed, reason] = rename(part, target);
    if failed, error('beamee:input', 'cannot write %s: %s', target, reason); end
else
    movefile(part, target, 'f');
end
end
