function given = options(pairs)
% Pairs of a name and a value, as a struct.
given = struct();
for i = 1:2:numel(pairs)
    name = pairs{i};
    if i == numel(pairs) || ~(ischar(name) || isa(name, 'string'))
        error('beamee:input', 'options come in pairs of a name and a value, as in ''p_max'', 10');
    end
    given.(lower(strrep(char(name), '-', '_'))) = pairs{i + 1};
end
end
